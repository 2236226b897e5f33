version: 1
name: web-tier
description: Invented figures. Time is in hours and money in euros.
period: {min: 1, max: 168, step: 1}
configurations:
  - name: nginx
    loss_rate: 20
    attack_time: &log {distribution: empirical, samples: compromises.csv, column: hours, name_column: stack}
  - name: apache
    loss_rate: 20
    attack_time: *log
  - name: caddy
    loss_rate: 35
    attack_time: *log
migration_cost: costs.csv
