{{- define "millrace.name" -}}
{{ printf "%s-operator" (.Release.Name | trunc 40 | trimSuffix "-") }}
{{- end }}

{{/* Cluster-wide objects carry the namespace, so that two releases of one name do not collide. */}}
{{- define "millrace.clusterName" -}}
{{ .Release.Namespace }}:{{ include "millrace.name" . }}
{{- end }}

{{- define "millrace.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "millrace.selector" -}}
app.kubernetes.io/name: millrace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: operator
{{- end }}

{{- define "millrace.labels" -}}
{{ include "millrace.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "millrace.rules" -}}
# patch sets a finalizer; the operator never writes a spec.
- { apiGroups: [millrace.dev], resources: [streamjobs], verbs: [list, watch, patch] }
- { apiGroups: [millrace.dev], resources: [savepoints], verbs: [list, watch] }
- { apiGroups: [millrace.dev], resources: [streamjobs/status, savepoints/status], verbs: [patch] }
- { apiGroups: [millrace.dev], resources: [streamjobs/finalizers], verbs: [update] }
- { apiGroups: [''], resources: [pods, configmaps], verbs: [get, list, watch, create, delete] }
- { apiGroups: [''], resources: [services], verbs: [get, list, watch, create, patch, delete] }
- { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, list, watch, create, delete] }
# For each job's token, by name. It cannot list Secrets.
- { apiGroups: [''], resources: [secrets], verbs: [get, create] }
- { apiGroups: [''], resources: [events], verbs: [create] }
{{- end }}

{{/* A role and its binding: in .namespace, or cluster-wide without one. */}}
{{- define "millrace.grant" -}}
{{- $kind := ternary "Role" "ClusterRole" (hasKey . "namespace") -}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ .name | quote }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "millrace.labels" .root | nindent 4 }}
rules: {{- .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ .name | quote }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "millrace.labels" .root | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ .name | quote }} }
subjects:
  - { kind: ServiceAccount, name: {{ include "millrace.name" .root }}, namespace: {{ .root.Release.Namespace | quote }} }
{{- end }}

{{- define "millrace.leaseRules" -}}
- { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
- { apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ include "millrace.name" . }}], verbs: [get, update] }
{{- end }}
