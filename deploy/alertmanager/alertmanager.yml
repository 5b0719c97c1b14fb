# Sends the alerts of ../prometheus/alerts.yml to two audiences. Put in your own addresses below.
# Check a change with: amtool check-config alertmanager.yml
route:
  receiver: operators
  group_by: [alertname, job]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    # What is about groups of customers, and needs no operator. One message lists every group that has the alert.
    - matchers: [severity="info", alertname=~"Regulars.*"]
      # Or business-chat.
      receiver: business
      # An alert that ends before the next message is never sent, and that of a dissolved group lasts ten minutes.
      group_interval: 5m
      repeat_interval: 24h
      routes:
        # This one lasts for days, and its list changes often.
        - matchers: [alertname="RegularsGroupAtRisk"]
          group_interval: 1h

receivers:
  - name: operators
    webhook_configs:
      - url: http://127.0.0.1:5001/operators

  - name: business
    webhook_configs:
      - url: http://127.0.0.1:5001/business

  # Slack, or any chat that takes Slack's incoming webhooks. The address is a secret, so it is read from a file.
  - name: business-chat
    slack_configs:
      - api_url_file: /etc/alertmanager/chat-url
        title: "{{ .CommonLabels.alertname }}: {{ len .Alerts.Firing }}"
        fallback: "{{ .CommonLabels.alertname }}"
        # A query's id is users' text. Escaped, it cannot mention a channel or hide a link.
        text: |-
          {{ range $index, $alert := .Alerts.Firing }}{{ if lt $index 20 -}}
          {{ $alert.Annotations.summary | reReplaceAll "&" "&amp;" | reReplaceAll "<" "&lt;" | reReplaceAll ">" "&gt;" }}
          {{ else if eq $index 20 }}And more.
          {{ end }}{{ end }}{{ .CommonAnnotations.action }}
