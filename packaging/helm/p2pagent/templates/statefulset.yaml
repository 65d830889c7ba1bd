apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "p2pagent.name" . }}
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ include "p2pagent.name" . }}-nodes
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "p2pagent.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "p2pagent.labels" . | nindent 8 }}
      annotations:
        # A changed configuration restarts the nodes, one after another.
        checksum/configuration: {{ include "p2pagent.configuration" . | sha256sum }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "p2pagent.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.stopTimeout 20 }}
      containers:
        - name: p2pagent
          {{- include "p2pagent.container" . | nindent 10 }}
          # The first start after an upgrade may migrate a large ledger, so it has an hour.
          startupProbe:
            exec:
              command: [p2pagent, health, --live]
            periodSeconds: 2
            timeoutSeconds: 15
            failureThreshold: 1800
          livenessProbe:
            exec:
              command: [p2pagent, health, --live]
            periodSeconds: 30
            timeoutSeconds: 15
            failureThreshold: 4
          readinessProbe:
            exec:
              command: [p2pagent, health]
            periodSeconds: 5
            timeoutSeconds: 15
            failureThreshold: 2
          # The Service goes on sending connections for a moment after a pod is told to stop.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
      volumes:
        {{- if not .Values.persistence.enabled }}
        - name: home
          emptyDir: {}
        {{- end }}
        - name: configuration
          configMap:
            name: {{ include "p2pagent.name" . }}
        {{- include "p2pagent.volumes" . | nindent 8 }}
      affinity:
        {{- if .Values.affinity }}
        {{- toYaml .Values.affinity | nindent 8 }}
        {{- else }}
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "p2pagent.selector" . | nindent 20 }}
        {{- end }}
  {{- if .Values.persistence.enabled }}
  volumeClaimTemplates:
    - metadata:
        name: home
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size }}
  {{- end }}
