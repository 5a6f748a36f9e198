# The operator's image, and the runtime image of every job that names none. A job keeps the one that it started with.
image:
  repository: millrace
  tag: '' # default: the chart's appVersion
  pullPolicy: IfNotPresent
# For the operator. A job names its own in its podTemplate, or has them from its service account.
imagePullSecrets: []

# The storage of every job that names none. A job keeps the one that it started with.
storage: {}
#  url: s3://bucket/prefix
#  endpoint: http://s3.storage:8333
#  region: us-east-1
#  secretRef: { name: s3 }   # looked up in each job's own namespace

# Empty watches the whole cluster. A list gives the operator rights in those namespaces only.
watchNamespaces: []

crds:
  install: true
rbac:
  # Lets the cluster's admin and edit roles manage StreamJobs, and its view role read them.
  aggregateRoles: true

replicas: 2
logLevel: info
resources:
  requests: { cpu: 50m, memory: 192Mi }
  limits: { memory: 512Mi }
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {} # default: the replicas prefer different nodes
priorityClassName: ''

# These two need the Prometheus Operator's CRDs.
podMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
# A ConfigMap for Grafana's sidecar.
grafanaDashboard:
  enabled: false
  labels: { grafana_dashboard: '1' }

networkPolicy:
  enabled: false
  # Where jobs run, if watchNamespaces does not say.
  jobNamespaces: []
  # Peers that may reach metrics and dashboards, such as Prometheus.
  observers: []
  #  - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
