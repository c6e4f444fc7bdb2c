//go:build darwin || freebsd

package ldap

import (
	"errors"

	"golang.org/x/sys/unix"
)

func peerCredentials(fd int) (unixUser, error) {
	peer, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return unixUser{}, err
	}
	if peer.Ngroups < 1 {
		return unixUser{}, errors.New("the process has no group")
	}
	return unixUser{uid: peer.Uid, gid: peer.Groups[0]}, nil
}
