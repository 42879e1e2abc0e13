"""From a posterior to a decision: how sure a share is, and which policy is best."""
