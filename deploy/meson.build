# What `meson install` puts beside the programs.
prefix = get_option('prefix')
sysconfdir = prefix / get_option('sysconfdir')
datadir = get_option('datadir')

configure_file(input: 'system/ringway.service.in', output: 'ringway.service',
  configuration: {'bindir': prefix / get_option('bindir'), 'sysconfdir': sysconfdir},
  install_dir: 'lib/systemd/system')
install_data('system/sysusers.conf', rename: 'ringway.conf', install_dir: 'lib/sysusers.d')
install_data('system/completion.sh', rename: 'ringwayctl', install_dir: datadir / 'bash-completion/completions')
install_data('monitoring/RINGWAY-MIB.txt', install_dir: datadir / 'snmp/mibs')
meson.add_install_script('system/keep-config.sh', files('system/ringway.yaml'), sysconfdir / 'ringway/ringway.yaml')

# Side by side, so that the manual's links hold.
install_subdir('../docs', install_dir: datadir / 'doc/ringway')
install_subdir(meson.current_source_dir(), install_dir: datadir / 'doc/ringway',
  exclude_directories: 'system', exclude_files: 'meson.build')
install_data('../README.md', '../CONTRIBUTING.md', '../SECURITY.md', install_dir: datadir / 'doc/ringway')
