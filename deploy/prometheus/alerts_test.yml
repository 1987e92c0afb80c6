rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: only a link that is over its budget and still sending overruns
    interval: 1m
    input_series:
      - { series: 'chaindec_pu_loss_ratio{link="over"}', values: 0.15x10 }
      - { series: 'chaindec_pu_loss_ratio{link="near"}', values: 0.14x10 }
      - { series: 'chaindec_pu_loss_ratio{link="stopped"}', values: 0.15x10 }
      - { series: 'chaindec_pu_loss_error_ratio{link="over"}', values: 0.01x10 }
      - { series: 'chaindec_pu_loss_error_ratio{link="near"}', values: 0.03x10 }
      - { series: 'chaindec_pu_loss_error_ratio{link="stopped"}', values: 0.01x10 }
      - { series: 'chaindec_pu_loss_allowed_ratio{link="over"}', values: 0.1x10 }
      - { series: 'chaindec_pu_loss_allowed_ratio{link="near"}', values: 0.1x10 }
      - { series: 'chaindec_pu_loss_allowed_ratio{link="stopped"}', values: 0.1x10 }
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
              description: Silence it with PUT /v1/links/over/silence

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

  - name: a silent radio has one alert, and any other bad state another
    interval: 1m
    input_series:
      - { series: 'chaindec_status{link="gone", state="Radio silent"}', values: _x4 1x6 }
      - { series: 'chaindec_status_ok{link="gone"}', values: 1x3 0x6 }
      - { series: 'chaindec_status{link="deaf", state="PU not heard"}', values: 1x10 }
      - { series: 'chaindec_status_ok{link="deaf"}', values: 0x10 }
      - { series: 'chaindec_status{link="unused", state="Starting"}', values: 1x10 }
      - { series: 'chaindec_status_ok{link="unused"}', values: 1x10 }
    alert_rule_test:
      - { eval_time: 3m, alertname: ChaindecRadioSilent }
      - eval_time: 8m
        alertname: ChaindecLinkUseless
        exp_alerts:
          - exp_labels: { link: deaf, severity: warning }
            exp_annotations:
              summary: Link deaf needs attention
              description: The status in GET /v1/links/deaf names the cause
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
