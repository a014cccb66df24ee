# These expect every node's HTTP port to be scraped under the job name "ledge".
groups:
  - name: ledge
    rules:
      - alert: LedgeNodeDown
        expr: up{job="ledge"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer. `ledge status` shows how many more failures are survivable."
      - alert: LedgeNodeNotServing
        expr: ledge_serving == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is repairing or cannot use its disk. Its /healthz gives the reason."
      - alert: LedgeWritesStalled
        expr: rate(ledge_quorum_failures_total{kind!="publish_given_up"}[2m]) > 0 and ignoring (kind) rate(ledge_publish_seconds_count[2m]) == 0 and ignoring (kind) rate(ledge_offload_seconds_count[2m]) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} keeps repeating requests, and finishes no publish and no offload."
      - alert: LedgeBacklogOld
        expr: ledge_backlog_age_seconds > 600
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A write on {{ $labels.instance }} has waited {{ $value | humanizeDuration }} for the workers. Check the uplink."
      - alert: LedgeDiskSlow
        expr: histogram_quantile(0.99, rate(ledge_disk_commit_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One commit in a hundred on {{ $labels.instance }} takes over half a second."
      - alert: LedgeDamageFound
        expr: increase(ledge_damage_found_total[1h]) > 0 or (ledge_damage_found_total > 0 and time() - process_start_time_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} found damaged data. Check its disk."
