{{/* Refuses the values that would lose or double documents, or show a password. */}}
{{- define "p2pagent.check" -}}
{{- $database := .Values.database -}}
{{- if and (gt (int .Values.replicas) 1) (not $database.host) -}}
{{- fail "Several replicas need database.host. With a ledger each, they would deliver a partner's repeat twice." -}}
{{- end -}}
{{- if and (not .Values.persistence.enabled) (not $database.host) -}}
{{- fail "Without persistence, a node needs database.host. Its ledger would be lost with its pod." -}}
{{- end -}}
{{- if and $database.password (not (regexMatch "^(env|file):." $database.password)) -}}
{{- fail "database.password must be env:NAME or file:keys/NAME, since the configuration is kept in a ConfigMap." -}}
{{- end -}}
{{- if not (or .Values.service.as2Port .Values.service.extraPorts) -}}
{{- fail "Without service.as2Port, name the port of a listener of your own in service.extraPorts." -}}
{{- end -}}
{{- end -}}

{{/* The chart's own commands, one a line. */}}
{{- define "p2pagent.commands" -}}
set --stop-timeout={{ .Values.stopTimeout }}s
{{- with .Values.s3.endpoint }}
set --s3-endpoint={{ . }}
{{- end }}
{{- with .Values.s3.region }}
set --s3-region={{ . }}
{{- end }}
{{- with .Values.s3.archive }}
set --archive={{ . }}
{{- end }}
{{- with .Values.database }}
{{- if .host }}
set -ddpostgres -dh{{ .host }} -dn{{ .name }} -du{{ .user }}{{ with .password }} -dw{{ . }}{{ end }}{{ with .ca }} --db-ca={{ . }}{{ end }}
{{ ternary "dbmigrate" "dbconnect" .migrate }}
{{- end }}
{{- end }}
{{- if .Values.service.as2Port }}
start http://0.0.0.0:4080/
{{- end }}
{{- end -}}

{{/* In a file that has tags, a command without them does not run. So the chart writes its own as the site does. */}}
{{- define "p2pagent.configuration" -}}
{{- $hasTags := regexMatch "(?i)<command>" .Values.configuration -}}
{{- range include "p2pagent.commands" . | splitList "\n" -}}
{{ if $hasTags }}<command>{{ . }}</command>{{ else }}{{ . }}{{ end }}
{{ end }}
{{ .Values.configuration | trimPrefix "\ufeff" | replace "\r\n" "\n" }}
{{- end -}}
