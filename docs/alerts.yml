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
      - alert: RepnodeDiskFilling
        expr: repnode_disk_low == 1 or predict_linear(repnode_disk_free_bytes[6h], 3 * 86400) < repnode_disk_min_free_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "the disk of {{ $labels.instance }} is nearly full, or will be within three days"
      - alert: RepnodeDiskFull
        expr: repnode_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "the disk of {{ $labels.instance }} is full; make room there"
      - alert: RepnodeDiskAiling
        expr: repnode_disk_slow == 1 or repnode_repairing == 1 or increase(repnode_repairs_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "the disk of {{ $labels.instance }} has stalled or damaged a file; the node copes, but check the disk"
      - alert: RepnodeWitnessFilling
        expr: repnode_witness_kept_bytes > repnode_witness_cap_bytes / 4
        labels: {severity: critical}
        annotations:
          summary: "the witness {{ $labels.instance }} is filling up, and writes stop at its cap; start or replace the node that is down"
      - alert: RepnodeLinkFailing
        expr: repnode_link_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "link {{ $labels.link }} fails; `repnode link list` says why"
      - alert: RepnodeAccountsLockedOut
        expr: sum(increase(repnode_lockouts_total[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "many accounts are being locked out; the nodes' logs name the addresses"
