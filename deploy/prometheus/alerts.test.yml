# For `promtool test rules`: a healthy server raises no alert, and a sick one raises each.
rule_files: [alerts.yml]
tests:
  - name: healthy
    interval: 1m
    input_series:
      - { series: 'up{job="strop"}', values: 1x40 }
      - { series: strop_database_up, values: 1x40 }
      - { series: strop_database_ping_seconds, values: 0.001x40 }
      - { series: 'strop_authority_requests_total{outcome="refused"}', values: 0+9x40 }
      - { series: 'strop_http_requests_total{route="/api/v1/projects", status="200"}', values: 0+9x40 }
      - { series: 'strop_http_requests_total{route="/readyz", status="503"}', values: 0+9x40 }
      - { series: strop_connections, values: 50x40 }
      - { series: strop_connection_limit, values: 100x40 }
      - { series: 'process_open_fds{job="strop"}', values: 50x40 }
      - { series: 'process_max_fds{job="strop"}', values: 100x40 }
      - { series: 'strop_limit_refusals_total{limit="idle_timeout"}', values: 0+9x40 }
      - { series: strop_relays, values: 20x20 15x20 }
      - { series: 'process_start_time_seconds{job="strop"}', values: 1x20 2x20 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 40m, exp_samples: [] }
  - name: sick
    interval: 1m
    input_series:
      - { series: 'up{job="strop"}', values: 0x40 }
      - { series: strop_database_up, values: 0x40 }
      - { series: strop_database_ping_seconds, values: 2x40 }
      - { series: 'strop_authority_requests_total{outcome="failed"}', values: 0+9x40 }
      - { series: 'strop_http_requests_total{route="/api/v1/projects", status="503"}', values: 0+9x40 }
      - { series: strop_connections, values: 95x40 }
      - { series: strop_connection_limit, values: 100x40 }
      - { series: 'process_open_fds{job="strop"}', values: 95x40 }
      - { series: 'process_max_fds{job="strop"}', values: 100x40 }
      - { series: 'strop_limit_refusals_total{limit="strangers"}', values: 0+9x40 }
      - { series: strop_relays, values: 20x20 5x20 }
      - { series: 'process_start_time_seconds{job="strop"}', values: 0+1x40 }
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 10 }]
