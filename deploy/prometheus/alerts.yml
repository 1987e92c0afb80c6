groups:
  - name: chaindec
    rules:
      # The estimate is noisy at small budgets, hence the margin. A link that has stopped
      # keeps its last estimate, but harms nobody.
      - alert: ChaindecBudgetOverrun
        expr: |
          chaindec_pu_loss_ratio - chaindec_pu_loss_error_ratio > 1.2 * chaindec_pu_loss_allowed_ratio
          and ignoring (action) rate(chaindec_slots_total{action="send"}[2m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Link {{ $labels.link }} costs the PU more than its budget"
          description: "Silence it with PUT /v1/links/{{ $labels.link }}/silence"

      # After its own restart, Prometheus goes on giving a link's earlier state for some minutes.
      - record: chaindec:status:present
        expr: |
          chaindec_status
          and timestamp(chaindec_status) == ignoring (state) group_left timestamp(chaindec_status_ok)

      # A link that was never used, such as a spare `default`, is not silent.
      - alert: ChaindecRadioSilent
        expr: max without (state) (chaindec:status:present{state="Radio silent"})
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} gets no reports"

      # The states that are left out here have alerts of their own.
      - alert: ChaindecLinkUseless
        expr: |
          chaindec_status_ok == 0
          unless ignoring (state)
          chaindec:status:present{state=~"Radio silent|Over budget|Storage failing"}
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} needs attention"
          description: "The status in GET /v1/links/{{ $labels.link }} names the cause"

      - alert: ChaindecDown
        expr: up{job="chaindec"} == 0 or absent(up{job="chaindec"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The controller does not answer, so its radios are idle"

      - alert: ChaindecStorageFailing
        expr: chaindec_storage_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The state file cannot be written: free some space, or check the disk"

      # One 5G slot at 30 kHz spacing. Set it to your own slot's length.
      - alert: ChaindecSlowDecisions
        expr: histogram_quantile(0.99, rate(chaindec_decision_duration_seconds_bucket[2m])) > 0.0005
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of decisions via {{ $labels.transport }} take longer than a slot"
