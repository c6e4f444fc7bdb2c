package grouptest

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

var ports atomic.Int32

// FreeAddress returns a loopback address that stays free while a node is down. Its port
// is below those that the kernel hands out, and on Linux its host is this process's own.
func FreeAddress(t testing.TB) string {
	t.Helper()
	host, pid := "127.0.0.1", os.Getpid()
	if runtime.GOOS == "linux" {
		host = fmt.Sprintf("127.%d.%d.%d", 1+pid>>16&63, pid>>8&255, pid&255)
	}
	for range 1000 {
		address := net.JoinHostPort(host, fmt.Sprint(10000+(pid*101+int(ports.Add(1)))%20000))
		// Not by listening: a process that another test is starting would hold a copy of
		// the socket for a moment, and the node could not bind.
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return address
		}
		Must(t, conn.Close())
	}
	t.Fatal("found no free port")
	return ""
}
