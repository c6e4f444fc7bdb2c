package main

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/net/dns/dnsmessage"
)

// useNameServer makes this process ask one name server, unless the address is empty.
func useNameServer(address string) {
	if address != "" {
		net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "udp", address)
		}}
	}
}

// slownames DELAY gives the commands that follow a name server which answers $HOST for every name, after the delay.
func slowNames(ts *testscript.TestScript, _ bool, args []string) {
	delay, err := time.ParseDuration(args[0])
	ts.Check(err)
	socket, err := net.ListenPacket("udp", ts.Getenv("HOST")+":0")
	ts.Check(err)
	ts.Setenv("NAME_SERVER", socket.LocalAddr().String())
	host := &dnsmessage.AResource{A: [4]byte(net.ParseIP(ts.Getenv("HOST")).To4())}
	var serving sync.WaitGroup
	ts.Defer(func() {
		_ = socket.Close() // it ends the loop
		serving.Wait()
	})
	serving.Go(func() {
		for buffer := make([]byte, 512); ; {
			var m dnsmessage.Message
			n, asker, err := socket.ReadFrom(buffer)
			if err != nil || m.Unpack(buffer[:n]) != nil {
				return
			}
			if q := m.Questions[0]; q.Type == dnsmessage.TypeA {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: host}}
			}
			m.Response, m.Authoritative = true, true
			answer, _ := m.Pack() // If this fails, the asker gives up.
			time.AfterFunc(delay, func() { _, _ = socket.WriteTo(answer, asker) })
		}
	})
}
