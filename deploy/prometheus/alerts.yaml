# For a scrape job named "hypercache". docs/operations.md says what to do about each alert.
groups:
  - name: hypercache
    rules:
      - alert: HyperCacheNodeUnreachable
        expr: up{job="hypercache"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus, or refuses its token."

      - alert: HyperCacheNodeNotReady
        expr: hypercache_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not serving. hypercache status says what it waits for."

      - alert: HyperCacheMemberDown
        expr: max by (job) (hypercache_members_down) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} members are down. One more failure may cost a quorum."

      - alert: HyperCacheNoMajority
        expr: hypercache_members_down > 0 and hypercache_members_down >= hypercache_members_alive
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} sees no majority of the members."

      - alert: HyperCacheSplitBrain
        expr: count by (job, cluster) (group by (job, cluster, generation) (hypercache_node_info{generation!=""})) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The nodes of {{ $labels.cluster }} have formed {{ $value }} separate clusters."

      - alert: HyperCacheQuorumFailures
        expr: rate(hypercache_quorum_failures_total[1m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Operations on {{ $labels.instance }} fail for want of a quorum."

      - alert: HyperCachePartitionsLost
        expr: increase(hypercache_quorum_losses_total[10m]) > 0 or (hypercache_quorum_losses_total > 0 and hypercache_uptime_seconds < 600)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} took over partitions that had lost most of their owners."

      - alert: HyperCacheHintsOverflowing
        expr: increase(hypercache_hints_dropped_total[5m]) + increase(hypercache_hints_expired_total[5m]) > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} gave up hints. Repair has to make up for them."

      - alert: HyperCacheErrors
        expr: |
          sum by (job, instance) (rate(hypercache_request_errors_total{code=~"UNAVAILABLE|DEADLINE_EXCEEDED|OVERLOADED|NO_ROOM|INTERNAL"}[5m]))
            / sum by (job, instance) (rate(hypercache_requests_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the operations on {{ $labels.instance }} fail."

      - alert: HyperCacheSlow
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(hypercache_request_duration_seconds_bucket{operation=~"get|set"}[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One in 100 operations on {{ $labels.instance }} takes over {{ $value | humanizeDuration }}."

      - alert: HyperCacheEventLoopStalls
        expr: histogram_quantile(0.99, rate(hypercache_event_loop_delay_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is short of CPU, and its peers may take it for dead."

      - alert: HyperCacheTooSmall
        expr: |
          rate(hypercache_evictions_total[15m]) > 0
            and rate(hypercache_misses_total[15m]) > rate(hypercache_hits_total[15m])
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} is evicting, and most gets miss."
