{{- if .Values.networkPolicy.enabled }}
{{- $observers := .Values.networkPolicy.observers }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "millrace.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "millrace.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "millrace.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- with $observers }}
  ingress:
    - from: {{ toJson . }}
      ports: [{ port: 8080 }]
  {{- end }}
{{- range concat .Values.watchNamespaces .Values.networkPolicy.jobNamespaces | uniq }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "millrace.name" $ }}-jobs
  namespace: {{ . | quote }}
  labels: {{- include "millrace.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchExpressions: [{ key: millrace.dev/job, operator: Exists }]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions: [{ key: millrace.dev/job, operator: Exists }]
      ports: [{ port: 6123 }, { port: 6124 }]
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }} }
          podSelector:
            matchLabels: {{- include "millrace.selector" $ | nindent 14 }}
      ports: [{ port: 8081 }]
    {{- with $observers }}
    - from: {{ toJson . }}
      ports: [{ port: 8081 }, { port: 9249 }]
    {{- end }}
{{- end }}
{{- end }}
