"""The commands of whoever runs the cluster and pays."""
