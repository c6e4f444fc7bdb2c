# Usage, inside new mount and PID namespaces: nslcd.sh NSLCD NSLCD_CONF NSSWITCH_CONF
set -eu
mount --bind "$2" /etc/nslcd.conf
mount --bind "$3" /etc/nsswitch.conf
mount -t tmpfs none /run
mkdir /run/nslcd
"$1" # returns once it is serving
getent passwd ada
getent group engines
id ada
getent passwd | wc -l
