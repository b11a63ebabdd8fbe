#!/bin/sh
# The head of each maintainer script.
set -e

CONFIG=/etc/rtm10/rtm10.toml
TIMERS="rtm10-daily.timer rtm10-fetch-maps.timer"
UNITS="$TIMERS rtm10-notify.service rtm10.service rtm10-dashboard.service"
UNITS="$UNITS rtm10-daily.service rtm10-fetch-maps.service"
PAUSED=/run/rtm10-paused  # The units that ran before an upgrade.
AT_REST=/run/rtm10-at-rest  # Exists if the feed then stood still.

say() { echo "rtm10: $*" >&2; }
has_systemd() { [ -d /run/systemd/system ]; }
property() { systemctl show --value -p "$2" "$1"; }
is_running() { property "$1" ActiveState | grep -qx -e active -e activating; }
installed_by_pip() { [ "$(readlink /usr/local/bin/rtm10)" = /opt/rtm10/bin/rtm10 ]; }

# Stops what runs, since Python must not have its files changed under it.
pause() {
  has_systemd || return 0
  status=
  if systemctl -q is-active rtm10; then status=$(property rtm10 StatusText); fi
  case $status in
  *storage_failed*)
    say "the daemon holds data that it cannot store, which a restart would lose."
    say "Mend that first (see 'rtm10 status'), or stop the service yourself."
    exit 1
    ;;
  esac
  for unit in $UNITS; do
    is_running "$unit" || continue
    deb-systemd-invoke stop "$unit"
    if is_running "$unit"; then
      say "policy-rc.d keeps $unit running while its files change; restart or stop it yourself."
      continue
    fi
    echo "$unit" >>$PAUSED
    case $unit:$status in
    rtm10.service:stopped* | rtm10.service:fault* | rtm10.service:calibrating*) touch $AT_REST ;;
    esac
  done
}
