package ldap

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawSocket reads and writes a socket without telling Go's scheduler of the system calls. They
// never block, and each that it hears of wakes its monitor thread, at up to a fifth of the server's CPU.
type rawSocket struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the one read, or the one write, in progress.
type transfer struct {
	trap  uintptr
	bytes []byte
	done  int
	errno syscall.Errno
	// try is attempt, bound once so that a call allocates nothing.
	try func(fd uintptr) bool
}

// direct returns the socket, for at most one reader and one writer at a time.
func direct(socket net.Conn) net.Conn {
	system, is := socket.(syscall.Conn)
	if !is {
		return socket
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return socket
	}
	s := &rawSocket{Conn: socket, raw: raw, in: transfer{trap: unix.SYS_READ}, out: transfer{trap: unix.SYS_WRITE}}
	s.in.try, s.out.try = s.in.attempt, s.out.attempt
	return s
}

// attempt reports false if the socket is not ready.
func (t *transfer) attempt(fd uintptr) bool {
	for {
		n, _, errno := unix.RawSyscall(t.trap, fd, uintptr(unsafe.Pointer(&t.bytes[0])), uintptr(len(t.bytes)))
		if errno != unix.EINTR {
			t.done, t.errno = int(n), errno
			return errno != unix.EAGAIN
		}
	}
}

func (t *transfer) run(bytes []byte, wait func(func(uintptr) bool) error) (int, error) {
	t.bytes = bytes
	err := wait(t.try)
	switch t.bytes = nil; {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, t.errno
	case t.done == 0:
		return 0, io.EOF
	}
	return t.done, nil
}

func (s *rawSocket) Read(bytes []byte) (int, error) {
	if len(bytes) == 0 {
		return 0, nil
	}
	return s.in.run(bytes, s.raw.Read)
}

func (s *rawSocket) Write(bytes []byte) (written int, _ error) {
	for written < len(bytes) {
		n, err := s.out.run(bytes[written:], s.raw.Write)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
