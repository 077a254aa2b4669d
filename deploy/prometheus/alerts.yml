# Every server of one database shows the same totals, so they are joined by max and never by sum.
groups:
  - name: fitd
    rules:
      - alert: FitdNoServer
        expr: absent(up{job="fitd"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No fitd server answers.}

      - alert: FitdStoreUnreachable
        expr: fitd_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot store jobs, and refuses submissions."}

      - alert: FitdNoWorkers
        expr: max by (job) (fitd_workers) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No worker is alive; jobs wait.}

      - alert: FitdBrokerUnreachable
        expr: fitd_broker_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot reach the broker; jobs start late."}

      - alert: FitdQueueGrowingOld
        expr: max by (job) (fitd_queue_oldest_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A task has waited for over 5 minutes.}

      - alert: FitdFailuresRising
        expr: |
          sum by (job) (max by (job, model) (increase(fitd_jobs_total{outcome="failed"}[15m]))) >= 3
          > 0.05 * sum by (job) (max by (job, model, outcome) (increase(fitd_jobs_total[15m])))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Over 5 % of jobs fail.}

      - alert: FitdFitsNotConverging
        expr: |
          max by (job, model) (increase(fitd_fits_total{outcome="not_converged"}[15m])) >= 10
          > 0.1 * sum by (job, model) (max by (job, model, outcome) (increase(fitd_fits_total[15m])))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 10 % of the fits of {{ $labels.model }} do not converge."}

      - alert: FitdFitsNotOk
        expr: |
          max by (job, model) (increase(fitd_verdicts_total{verdict="not_ok"}[15m])) >= 10
          > 0.2 * sum by (job, model) (max by (job, model, verdict) (increase(fitd_verdicts_total[15m])))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 20 % of the fits of {{ $labels.model }} are not ok."}
