version: 2
name: webapp-cve
description: >-
  Four web stacks that share flaws, against three kinds of attacker. The data were published with
  Li, Shen and Zheng (AAMAS 2020; HengerLi/SPT-MTD), after Sengupta et al. (AAMAS 2017;
  sailik1991/StackelbergEquilibribumSolvers, MIT licence, copyright 2016 Sailik Sengupta). It keeps
  the nine of their 345 harmful attacks that no other of the same attacker outdoes. That gives their
  optimum, but overstates what patching one attack saves, since the runners-up are gone. Loss rates
  are CVSS v2 impacts, mean attack times are one over the exploitability, and migration costs are
  theirs at weight 0.1. The names of stacks and attackers are inferred from the CVEs.
period: {min: 0.1, max: 5.0, step: 0.1}
min_probability: 0.01
configurations:
  - {name: php-mysql, components: [php, mysql]}
  - {name: python-mysql, components: [python, mysql]}
  - {name: php-postgres, components: [php, postgres]}
  - {name: python-postgres, components: [python, postgres]}
attackers:
  - name: novice
    share: 0.15
    attacks:
      - {name: CVE-2014-0185, affects: [php], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.25641}}
      - {name: CVE-2015-4819, affects: [mysql], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.25641}}
  - name: database-expert
    share: 0.35
    attacks:
      - {name: CVE-2015-3144, affects: [mysql], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.125}}
      - {name: CVE-2015-6944, affects: [mysql], loss_rate: 6.4, attack_time: {distribution: exponential, mean: 0.11628}}
  - name: generalist
    share: 0.5
    attacks:
      - {name: CVE-2014-0185, affects: [php], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.25641}}
      - {name: CVE-2014-2440, affects: [mysql], loss_rate: 6.4, attack_time: {distribution: exponential, mean: 0.20408}}
      - {name: CVE-2014-4049, affects: [php], loss_rate: 6.4, attack_time: {distribution: exponential, mean: 0.20408}}
      - {name: CVE-2015-4819, affects: [mysql], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.25641}}
      - {name: CVE-2015-5652, affects: [python], loss_rate: 10, attack_time: {distribution: exponential, mean: 0.25641}}
migration_cost:
  - [0.2, 0.4, 0.8, 1.2]
  - [0.4, 0.2, 1.1, 0.7]
  - [0.8, 1.1, 0.2, 1.2]
  - [1.2, 0.7, 1.2, 0.2]
