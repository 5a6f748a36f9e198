apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "millrace.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "millrace.labels" . | nindent 4 }}
{{ include "millrace.grant" (dict "root" . "name" (printf "%s-lease" (include "millrace.name" .)) "namespace" .Release.Namespace "rules" (include "millrace.leaseRules" .)) }}
{{- $grant := dict "root" . "name" (include "millrace.clusterName" .) "rules" (include "millrace.rules" .) }}
{{- range .Values.watchNamespaces }}
{{ include "millrace.grant" (merge (dict "namespace" .) $grant) }}
{{- else }}
{{ include "millrace.grant" $grant }}
{{- end }}
{{- if .Values.rbac.aggregateRoles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ printf "%s:edit" (include "millrace.clusterName" .) | quote }}
  labels:
    {{- include "millrace.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-admin: 'true'
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [millrace.dev]
    resources: [streamjobs, streamjobs/scale, savepoints]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ printf "%s:view" (include "millrace.clusterName" .) | quote }}
  labels:
    {{- include "millrace.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [millrace.dev]
    resources: [streamjobs, streamjobs/scale, streamjobs/status, savepoints, savepoints/status]
    verbs: [get, list, watch]
{{- end }}
