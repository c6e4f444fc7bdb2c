# For promtool: a member that is well for ten minutes and then in every kind of trouble.
rule_files: [../../../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: repnode_has_master, values: 1x10 0x90}
      - {series: repnode_member_reachable, values: 1x10 0x90}
      - {series: repnode_lag_seconds, values: 1x10 60x90}
      - {series: repnode_term, values: 2x10 3+1x90}
      - {series: repnode_rolled_back_transactions_total, values: 0x10 3x90}
      - {series: repnode_link_failing, values: 0x10 1x90}
      - {series: repnode_disk_low, values: 0x100}
      - {series: repnode_disk_free_bytes, values: 90000000000x10 90000000000-900000000x90}
      - {series: repnode_disk_min_free_bytes, values: 300000000x100}
      - {series: repnode_disk_full, values: 0x10 1x90}
      - {series: repnode_repairs_total, values: 0x10 1x90}
      - {series: repnode_witness_kept_bytes, values: 0x10 300x90}
      - {series: repnode_witness_cap_bytes, values: 1000x100}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 25m, exp_samples: [{labels: "{}", value: 10}]}
      # A rollback is news for an hour.
      - {expr: 'ALERTS{alertname="RepnodeRolledBack"}', eval_time: 80m, exp_samples: []}
