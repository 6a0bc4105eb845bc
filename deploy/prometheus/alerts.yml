groups:
  - name: sorter
    rules:
      - alert: SorterDown
        expr: up{job="sorter"} == 0 or sorter_up == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "The sorter at {{ $labels.instance }} does not answer"
      - alert: SorterNotReady
        expr: sorter_ready == 0 unless sorter_paused == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} is not inspecting, or cannot eject"
      - alert: SorterLosingLines
        expr: increase(sorter_lines_lost_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} has lost lines ({{ $labels.cause }})"
      - alert: SorterDroppingEjections
        expr: increase(sorter_ejections_total{outcome!="fired"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} has let rejects through ({{ $labels.outcome }})"
      - alert: SorterFallingBehind
        expr: sorter_ring_fill_ratio > 0.25
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} barely keeps up with its camera"
      - alert: SorterAlarm
        expr: sorter_alarm{alarm!~"camera|actuator|lines_lost|ejections"} == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} has the alarm {{ $labels.alarm }}; its page gives the remedy"
