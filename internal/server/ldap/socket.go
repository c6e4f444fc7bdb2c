package ldap

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
)

// unixUser is the effective user and group of a process.
type unixUser struct{ uid, gid uint32 }

// peerOf returns who the process at the other end was when it connected.
func peerOf(socket *net.UnixConn) (user unixUser, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return user, err
	}
	closed := raw.Control(func(fd uintptr) { user, err = peerCredentials(int(fd)) })
	return user, errors.Join(closed, err)
}

// ListenSocket listens on a Unix socket for Config.Local. Closing the listener removes the file.
//
// Like a loopback port it is open to every user who can reach its folder: to connect gives no rights.
func ListenSocket(path string) (net.Listener, error) {
	listener, err := listenSocket(path)
	if op, is := errors.AsType[*net.OpError](err); is {
		err = op.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, err)
	}
	return listener, nil
}

func listenSocket(path string) (net.Listener, error) {
	if strings.HasPrefix(path, "@") {
		// To Linux that would mean a socket with no file, and so with no permissions.
		path = "./" + path
	}
	if most := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return nil, fmt.Errorf("the path has %d bytes, and a socket's may have %d", len(path), most)
	}
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o666); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// removeStaleSocket removes what a crash has left at path, and refuses anything else that is there.
func removeStaleSocket(path string) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("something that is not a socket has that name")
	}
	switch probe, err := net.DialTimeout("unix", path, time.Second); {
	case err == nil:
		return errors.Join(errors.New("another process is listening there"), probe.Close())
	case !errors.Is(err, syscall.ECONNREFUSED):
		return err
	}
	return os.Remove(path)
}
