rule_files: [../../deploy/prometheus/alerts.yaml]

evaluation_interval: 1m

tests:
  - name: a healthy node, with careless clients, a newcomer and faults long past
    interval: 1m
    input_series:
      - series: up{job="hypercache",instance="a"}
        values: 1x60
      - series: hypercache_ready{job="hypercache",instance="a"}
        values: 1x60
      - series: hypercache_members_alive{job="hypercache",instance="a"}
        values: 5x60
      - series: hypercache_members_down{job="hypercache",instance="a"}
        values: 0x60
      - series: hypercache_node_info{job="hypercache",instance="a",cluster="c",generation="g"}
        values: 1x60
      - series: hypercache_node_info{job="hypercache",instance="b",cluster="c",generation="g"}
        values: 1x60
      - series: hypercache_node_info{job="hypercache",instance="c",cluster="c",generation=""}
        values: 1x60
      - series: hypercache_quorum_failures_total{job="hypercache",instance="a"}
        values: 7x60
      - series: hypercache_quorum_losses_total{job="hypercache",instance="a"}
        values: 7x60
      - series: hypercache_uptime_seconds{job="hypercache",instance="a"}
        values: 0+60x60
      - series: hypercache_hints_dropped_total{job="hypercache",instance="a"}
        values: 7x60
      - series: hypercache_hints_expired_total{job="hypercache",instance="a"}
        values: 7x60
      - series: hypercache_requests_total{job="hypercache",instance="a"}
        values: 0+1000x60
      - series: hypercache_request_errors_total{job="hypercache",instance="a",code="BAD_REQUEST"}
        values: 0+500x60
      - series: hypercache_evictions_total{job="hypercache",instance="a"}
        values: 0+100x60
      - series: hypercache_hits_total{job="hypercache",instance="a"}
        values: 0+900x60
      - series: hypercache_misses_total{job="hypercache",instance="a"}
        values: 0+100x60
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="0.1"}
        values: 0+999x60
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="1"}
        values: 0+1000x60
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="+Inf"}
        values: 0+1000x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="0.1"}
        values: 0+999x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="1"}
        values: 0+1000x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="+Inf"}
        values: 0+1000x60
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples: []

  - name: a minority of the members is down
    interval: 1m
    input_series:
      - series: up{job="hypercache",instance="a"}
        values: 0x60
      - series: hypercache_members_alive{job="hypercache",instance="a"}
        values: 3x60
      - series: hypercache_members_down{job="hypercache",instance="a"}
        values: 2x60
      - series: hypercache_hints_dropped_total{job="hypercache",instance="a"}
        values: 0+5x60
      - series: hypercache_hints_expired_total{job="hypercache",instance="a"}
        values: 0x60
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="HyperCacheNodeUnreachable"}', value: 1 }
          - { labels: '{alertname="HyperCacheMemberDown"}', value: 1 }
          - { labels: '{alertname="HyperCacheHintsOverflowing"}', value: 1 }

  - name: half of the members are down
    interval: 1m
    input_series:
      - series: hypercache_ready{job="hypercache",instance="a"}
        values: 0x60
      - series: hypercache_members_alive{job="hypercache",instance="a"}
        values: 2x60
      - series: hypercache_members_down{job="hypercache",instance="a"}
        values: 2x60
      - series: hypercache_quorum_failures_total{job="hypercache",instance="a"}
        values: 0+20x60
      - series: hypercache_requests_total{job="hypercache",instance="a"}
        values: 0+1000x60
      - series: hypercache_request_errors_total{job="hypercache",instance="a",code="UNAVAILABLE"}
        values: 0+20x60
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="HyperCacheNodeNotReady"}', value: 1 }
          - { labels: '{alertname="HyperCacheMemberDown"}', value: 1 }
          - { labels: '{alertname="HyperCacheNoMajority"}', value: 1 }
          - { labels: '{alertname="HyperCacheQuorumFailures"}', value: 1 }
          - { labels: '{alertname="HyperCacheErrors"}', value: 1 }

  - name: two formations serve
    interval: 1m
    input_series:
      - series: hypercache_node_info{job="hypercache",instance="a",cluster="c",generation="g"}
        values: 1x60
      - series: hypercache_node_info{job="hypercache",instance="b",cluster="c",generation="h"}
        values: 1x60
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="HyperCacheSplitBrain"}', value: 1 }

  - name: a node finds partitions lost before its first scrape
    interval: 1m
    input_series:
      - series: hypercache_quorum_losses_total{job="hypercache",instance="a"}
        values: 900x5
      - series: hypercache_uptime_seconds{job="hypercache",instance="a"}
        values: 10+60x5
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="HyperCachePartitionsLost"}', value: 1 }

  - name: a node is short of CPU and memory
    interval: 1m
    input_series:
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="0.1"}
        values: 0+900x60
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="1"}
        values: 0+1000x60
      - series: hypercache_request_duration_seconds_bucket{job="hypercache",instance="a",operation="get",le="+Inf"}
        values: 0+1000x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="0.1"}
        values: 0+900x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="1"}
        values: 0+1000x60
      - series: hypercache_event_loop_delay_seconds_bucket{job="hypercache",instance="a",le="+Inf"}
        values: 0+1000x60
      - series: hypercache_evictions_total{job="hypercache",instance="a"}
        values: 0+100x60
      - series: hypercache_hits_total{job="hypercache",instance="a"}
        values: 0+100x60
      - series: hypercache_misses_total{job="hypercache",instance="a"}
        values: 0+900x60
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="HyperCacheSlow"}', value: 1 }
          - { labels: '{alertname="HyperCacheEventLoopStalls"}', value: 1 }
          - { labels: '{alertname="HyperCacheTooSmall"}', value: 1 }
