groups:
  - name: repnode
    rules:
      - alert: RepnodeNoMaster
        expr: repnode_has_master == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} hears from no master, so it takes no writes"
      - alert: RepnodeMemberUnreachable
        expr: repnode_member_reachable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.member }}; start it or replace it"
      - alert: RepnodeLagging
        expr: repnode_lag_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "reads on {{ $labels.instance }} may be {{ $value | humanizeDuration }} old"
      - alert: RepnodeFrequentElections
        expr: delta(repnode_term[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "masters keep changing; check the network, or raise --election-timeout"
      - alert: RepnodeRolledBack
        expr: repnode_rolled_back_transactions_total > 0 unless repnode_rolled_back_transactions_total offset 1h == repnode_rolled_back_transactions_total
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} rolled back transactions; `repnode lost` prints them"
      - alert: RepnodeLinkFailing
        expr: repnode_link_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "link {{ $labels.link }} fails; `repnode link list` says why"
