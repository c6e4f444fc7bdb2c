package ldap

import "golang.org/x/sys/unix"

func peerCredentials(fd int) (unixUser, error) {
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return unixUser{}, err
	}
	return unixUser{uid: peer.Uid, gid: peer.Gid}, nil
}
