# Alert rules for servers that are scraped as the job `strop`. See docs/monitoring.md.
groups:
  - name: strop
    rules:
      - alert: StropDown
        expr: up{job="strop"} == 0 or absent(up{job="strop"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A server does not answer scrapes. Check that it runs, and the metrics token.
      - alert: StropDatabaseDown
        expr: strop_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The database is out of reach. Open portals work until their credentials expire.
      - alert: StropDatabaseSlow
        expr: min_over_time(strop_database_ping_seconds[10m]) > 0.25
        labels: { severity: warning }
        annotations:
          summary: The database has answered slowly for 10 minutes.
      - alert: StropAuthorityFailing
        expr: increase(strop_authority_requests_total{outcome="failed"}[5m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Nodes fail to enroll or to renew credentials. The log has the cause.
      - alert: StropHttpErrors
        expr: >-
          sum by (job, instance) (rate(strop_http_requests_total{status=~"5..", route!="/readyz"}[5m]))
          / sum by (job, instance) (rate(strop_http_requests_total{route!~"/readyz|/healthz|/metrics"}[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of HTTP requests fail. The log has the cause; look at the disk too.
      - alert: StropNearlyFull
        expr: strop_connections / strop_connection_limit > 0.8
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Add a server, or raise --limit-connections and the limit of open files.
      - alert: StropNearlyOutOfFiles
        expr: process_open_fds{job="strop"} / process_max_fds{job="strop"} > 0.9
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Raise the limit of open files.
      - alert: StropLimitReached
        expr: increase(strop_limit_refusals_total{limit!~"channel_deadline|idle_timeout|http_head_time"}[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Clients keep reaching the limit {{ $labels.limit }}.
      - alert: StropRelaysLost
        expr: sum(strop_relays) < 0.5 * sum(strop_relays offset 30m) and sum(strop_relays offset 30m) >= 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over half of the relays have gone within 30 minutes.
      - alert: StropRestarting
        expr: changes(process_start_time_seconds{job="strop"}[30m]) > 2
        labels: { severity: warning }
        annotations:
          summary: A server has restarted three times in 30 minutes.
