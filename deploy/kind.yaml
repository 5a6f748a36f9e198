# A one-node kind cluster for trying Millrace. scripts/kind-up uses it.
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
name: millrace
nodes:
  - role: control-plane
