rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: only a link that is over its budget and still sending overruns
    interval: 1m
    input_series:
      - { series: 'chaindec_pu_loss_ratio{link="over"}', values: 0.15x10 }
      - { series: 'chaindec_pu_loss_ratio{link="near"}', values: 0.105x10 }
      - { series: 'chaindec_pu_loss_ratio{link="stopped"}', values: 0.15x10 }
      - { series: 'chaindec_pu_loss_budget_ratio{link="over"}', values: 0.1x10 }
      - { series: 'chaindec_pu_loss_budget_ratio{link="near"}', values: 0.1x10 }
      - { series: 'chaindec_pu_loss_budget_ratio{link="stopped"}', values: 0.1x10 }
      - { series: 'chaindec_slots_total{link="over", action="send"}', values: 0+100x10 }
      - { series: 'chaindec_slots_total{link="near", action="send"}', values: 0+100x10 }
      - { series: 'chaindec_slots_total{link="stopped", action="send"}', values: 100x10 }
    alert_rule_test:
      - { eval_time: 2m, alertname: ChaindecBudgetOverrun }
      - eval_time: 5m
        alertname: ChaindecBudgetOverrun
        exp_alerts:
          - exp_labels: { link: over, severity: critical }
            exp_annotations:
              summary: Link over costs the PU more than its budget
              description: 'Silence it with PATCH /v1/links/over and {"max_pu_loss": 0}, and in links.toml'

  - name: a controller that is down, and one whose disk fails
    interval: 1m
    input_series:
      - { series: 'up{job="chaindec", instance="a"}', values: 1x3 0x7 }
      - { series: 'up{job="chaindec", instance="b"}', values: 1x10 }
      - { series: 'chaindec_storage_failing{instance="b"}', values: 0x3 1x7 }
    alert_rule_test:
      - { eval_time: 3m, alertname: ChaindecDown }
      - { eval_time: 3m, alertname: ChaindecStorageFailing }
      - eval_time: 6m
        alertname: ChaindecDown
        exp_alerts:
          - exp_labels: { job: chaindec, instance: a, severity: critical }
            exp_annotations: { summary: "The controller does not answer, so its radios are idle" }
      - eval_time: 6m
        alertname: ChaindecStorageFailing
        exp_alerts:
          - exp_labels: { instance: b, severity: critical }
            exp_annotations:
              summary: "The state file cannot be written: free some space, or check the disk"

  - name: only a link that used to report is silent
    interval: 1m
    input_series:
      - { series: 'chaindec_slots_total{link="gone", action="idle"}', values: 0+100x3 300x7 }
      - { series: 'chaindec_slots_total{link="live", action="idle"}', values: 0+100x10 }
      - { series: 'chaindec_slots_total{link="live", action="send"}', values: 5x10 }
      - { series: 'chaindec_slots_total{link="unused", action="idle"}', values: 0x10 }
    alert_rule_test:
      - { eval_time: 3m, alertname: ChaindecRadioSilent }
      - eval_time: 8m
        alertname: ChaindecRadioSilent
        exp_alerts:
          - exp_labels: { link: gone, severity: warning }
            exp_annotations: { summary: Link gone gets no reports }

  - name: only the transport with a slow tail is slow
    interval: 1m
    input_series:
      - { series: 'chaindec_decision_duration_seconds_bucket{transport="http", le="0.0005"}', values: 0+90x10 }
      - { series: 'chaindec_decision_duration_seconds_bucket{transport="http", le="0.001"}', values: 0+100x10 }
      - { series: 'chaindec_decision_duration_seconds_bucket{transport="http", le="+Inf"}', values: 0+100x10 }
      - { series: 'chaindec_decision_duration_seconds_bucket{transport="socket", le="0.0005"}', values: 0+100x10 }
      - { series: 'chaindec_decision_duration_seconds_bucket{transport="socket", le="+Inf"}', values: 0+100x10 }
    alert_rule_test:
      - eval_time: 8m
        alertname: ChaindecSlowDecisions
        exp_alerts:
          - exp_labels: { transport: http, severity: warning }
            exp_annotations: { summary: Over 1% of decisions via http take longer than a slot }
