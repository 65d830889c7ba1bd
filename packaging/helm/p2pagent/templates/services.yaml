apiVersion: v1
kind: Service
metadata:
  name: {{ include "p2pagent.name" . }}
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
  annotations: {{- toYaml .Values.service.annotations | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  selector: {{- include "p2pagent.selector" . | nindent 4 }}
  ports:
    {{- with .Values.service.as2Port }}
    - name: as2
      port: {{ . }}
      targetPort: 4080
    {{- end }}
    {{- with .Values.service.extraPorts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
---
# It gives each node a name, also while that node is not ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "p2pagent.name" . }}-nodes
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "p2pagent.selector" . | nindent 4 }}
{{- if .Values.consolePort }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "p2pagent.name" . }}-console
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
spec:
  # An outage is when the console and the metrics are needed most.
  publishNotReadyAddresses: true
  selector: {{- include "p2pagent.selector" . | nindent 4 }}
  ports:
    - name: console
      port: {{ .Values.consolePort }}
{{- end }}
