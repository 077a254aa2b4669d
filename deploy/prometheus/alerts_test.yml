rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service with two servers, few failures and a short queue raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="fitd", instance="a"}', values: 1x30}
      - {series: 'up{job="fitd", instance="b"}', values: 0x30}
      - {series: 'fitd_store_up{job="fitd", instance="a"}', values: 1x10 0 1x19}
      - {series: 'fitd_broker_up{job="fitd", instance="a"}', values: 1x10 0x2 1x17}
      - {series: 'fitd_workers{job="fitd", instance="a"}', values: 2x10 0 2x19}
      - {series: 'fitd_queue_oldest_seconds{job="fitd", instance="a"}', values: 200x30}
      - {series: 'fitd_queue_oldest_seconds{job="fitd", instance="b"}', values: 200x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="a", model="m", outcome="succeeded"}', values: 0+96x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="a", model="m", outcome="failed"}', values: 0+4x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="b", model="m", outcome="failed"}', values: 0+4x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="m", outcome="converged"}', values: 0+92x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="m", outcome="not_converged"}', values: 0+8x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="rare", outcome="not_converged"}', values: 0x5 2x25}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: []}

  - name: parts that are away
    interval: 1m
    input_series:
      - {series: 'up{job="fitd", instance="a"}', values: 1x10 0x10}
      - {series: 'fitd_store_up{job="fitd", instance="a"}', values: 1 0x10}
      - {series: 'fitd_broker_up{job="fitd", instance="a"}', values: 1 0x10}
      - {series: 'fitd_workers{job="fitd", instance="a"}', values: 2 0x10}
    alert_rule_test:
      - alertname: FitdNoServer
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No fitd server answers.}
      - alertname: FitdStoreUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: fitd, instance: a}
            exp_annotations: {summary: "a cannot store jobs, and refuses submissions."}
      - alertname: FitdBrokerUnreachable
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: fitd, instance: a}
            exp_annotations: {summary: a cannot reach the broker; jobs start late.}
      - alertname: FitdNoWorkers
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: fitd}
            exp_annotations: {summary: No worker is alive; jobs wait.}

  - name: work that goes badly
    interval: 1m
    input_series:
      - {series: 'fitd_queue_oldest_seconds{job="fitd", instance="a"}', values: 0+60x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="a", model="m", outcome="succeeded"}', values: 0+94x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="b", model="m", outcome="succeeded"}', values: 0+94x30}
      - {series: 'fitd_jobs_total{job="fitd", instance="a", model="m", outcome="failed"}', values: 0+6x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="sound", outcome="converged"}', values: 0+9000x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="m", outcome="converged"}', values: 0+85x30}
      - {series: 'fitd_fits_total{job="fitd", instance="a", model="m", outcome="not_converged"}', values: 0+15x30}
      - {series: 'fitd_verdicts_total{job="fitd", instance="a", model="sound", verdict="ok"}', values: 0+8000x30}
      - {series: 'fitd_verdicts_total{job="fitd", instance="a", model="sound", verdict="not_ok"}', values: 0+1000x30}
      - {series: 'fitd_verdicts_total{job="fitd", instance="a", model="m", verdict="ok"}', values: 0+75x30}
      - {series: 'fitd_verdicts_total{job="fitd", instance="a", model="m", verdict="not_ok"}', values: 0+25x30}
    alert_rule_test:
      - alertname: FitdQueueGrowingOld
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: fitd}
            exp_annotations: {summary: A task has waited for over 5 minutes.}
      - alertname: FitdFailuresRising
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: fitd}
            exp_annotations: {summary: Over 5 % of jobs fail.}
      - alertname: FitdFitsNotConverging
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: fitd, model: m}
            exp_annotations: {summary: Over 10 % of the fits of m do not converge.}
      - alertname: FitdFitsNotOk
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: fitd, model: m}
            exp_annotations: {summary: Over 20 % of the fits of m are not ok.}
