# Usage, inside new mount and PID namespaces: sssd.sh UNPACKED_PACKAGES SSSD_CONF EMPTY_FOLDER
set -eu
root=$1 work=$3
mount -t tmpfs none "$work"
mkdir -p "$work/etc/sssd" "$work/lib/sss/db" "$work/lib/sss/pipes/private" "$work/lib/sss/mc" "$work/lib/sss/pubconf" "$work/usr/lib"
install -m 600 "$2" "$work/etc/sssd/sssd.conf"
printf 'passwd: sss files\ngroup: sss\n' > "$work/etc/nsswitch.conf"
[ ! -d "$root/lib" ] || cp -a "$root/lib/." "$work/usr/lib"
mount -t overlay none -o "lowerdir=$work/etc:/etc" /etc
mount -t overlay none -o "lowerdir=$work/usr:$root/usr:/usr" /usr
mount --bind "$work/lib" /var/lib
mount -t tmpfs none /run
sssd --interactive --logger=stderr 2> "$work/log" &
trap '[ $? = 0 ] || cat "$work/log"' EXIT
tries=0
until [ -S /var/lib/sss/pipes/nss ]; do
	[ $((tries += 1)) -lt 600 ]
	sleep 0.1
done
getent passwd ada
for group in many engines everybody; do
	getent group "$group" | tr ',:' '\n\n' | sort | xargs
done
id -Gn ada | tr ' ' '\n' | sort | xargs
id -Gn bob | tr ' ' '\n' | sort | xargs
