"""From settings to simulated trials. An edit to any file here or in the core reruns the shards."""
