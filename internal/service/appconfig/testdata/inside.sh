# Usage, inside new mount and PID namespaces: inside.sh FOLDER UNPACKED_SSSD UNPACKED_APPS SCRIPT
# Runs the script as if the packages were installed, and as if the files of FOLDER/etc were in /etc.
set -eu
work=$1/work
mkdir -p "$work"
mount -t tmpfs none "$work"
mkdir -p "$work/lib/sss/db" "$work/lib/sss/pipes/private" "$work/lib/sss/mc" "$work/lib/sss/pubconf" "$work/usr/lib"
cp -a "$1/etc" "$work/etc"
# Postfix would wait for a file that is new, in case it is still being written.
find "$work/etc" -type f -exec touch -d yesterday {} +
for root in "$2" "$3"; do
	[ ! -d "$root/lib" ] || cp -a "$root/lib/." "$work/usr/lib"
done
mount -t overlay none -o "lowerdir=$work/etc:/etc" /etc
mount -t overlay none -o "lowerdir=$work/usr:$2/usr:$3/usr:/usr" /usr
mount --bind "$work/lib" /var/lib
mount -t tmpfs none /run
PATH=$PATH:/usr/sbin LC_ALL=C exec sh -euc "$4"
