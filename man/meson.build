expand = find_program('../scripts/lib/man.py')
tables = files('../docs/commands.md', '../docs/configuration.md')

foreach page : ['ringwayd.8', 'ringwayctl.8', 'ringway.yaml.5', 'ringway-bench.8']
  custom_target(page, input: page + '.in', output: page, depend_files: tables, capture: true,
    command: [expand, '@INPUT@', meson.project_source_root() / 'docs'],
    install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach
