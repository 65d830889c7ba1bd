# Example alert rules for Prometheus, for a scrape job named p2pagent.
groups:
  - name: p2pagent
    rules:
      - alert: As2AgentDown
        expr: up{job="p2pagent"} == 0 or p2pagent_ready == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} takes no messages"}
      - alert: As2AgentTroubled
        expr: p2pagent_troubles{impact!="outage"} > 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} has a stuck folder, little disk space or the like; status says which"}
      - alert: As2DocumentsNotThrough
        expr: p2pagent_attention_messages{kind=~"failed|unconfirmed|ack-rejected|ack-overdue"} > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $value }} message(s) are {{ $labels.kind }}; the dashboard says why"}
      - alert: As2MessagesRefused
        expr: delta(p2pagent_attention_messages{kind="rejected"}[15m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} is refusing messages"}
      - alert: As2QueueStuck
        expr: p2pagent_queue_oldest_age_seconds{kind=~"send|receipt"} > 1800
        labels: {severity: page}
        annotations: {summary: "A {{ $labels.kind }} has waited for {{ $value | humanizeDuration }}"}
      - alert: As2ReceiptsSlow
        expr: histogram_quantile(0.9, rate(p2pagent_receipt_latency_seconds_bucket[30m])) > 300
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "One receipt in ten takes over five minutes"}
      - alert: As2BackOfficeStuck
        expr: min_over_time(p2pagent_waiting_deliveries[30m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "Deliveries to a queue, a mail address or a hook are waiting"}
      - alert: As2DocumentMissed
        expr: p2pagent_missed_expectations > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.partner }} has {{ $value }} open miss(es) of the expectation {{ $labels.expectation }}"}
      - alert: As2CertificateExpires
        expr: p2pagent_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: ticket}
        annotations: {summary: "Key {{ $labels.usage }} of {{ $labels.from }} -> {{ $labels.to }} has under 30 days left"}
      - alert: As2TokenExpires
        expr: 0 < p2pagent_token_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: ticket}
        annotations: {summary: "The API token {{ $labels.name }} has under 14 days left"}
      - alert: As2PoolShrunk
        expr: p2pagent_pool_transports{state="up"} < max_over_time(p2pagent_pool_transports{state="up"}[1h])
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The Router's pool is down to {{ $value }} Transport(s)"}
