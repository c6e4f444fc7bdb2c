package link_test

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
)

// stallingProxy is a way to a group that stalls each connection after so many bytes, until it is opened.
type stallingProxy struct {
	*site
	listener net.Listener
	open     context.CancelFunc
}

func newStallingProxy(t *testing.T, to *site, bytes int64) *stallingProxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	opened, open := context.WithCancel(t.Context())
	var running sync.WaitGroup
	t.Cleanup(func() {
		must(t, listener.Close())
		running.Wait()
	})
	running.Go(func() {
		for {
			consumer, err := listener.Accept()
			if err != nil {
				return
			}
			provider, err := net.Dial("tcp", to.ldap[0])
			if err != nil {
				_ = consumer.Close()
				continue
			}
			hangUp := func() { _, _ = consumer.Close(), provider.Close() }
			context.AfterFunc(t.Context(), hangUp)
			running.Go(func() {
				defer hangUp()
				_, _ = io.Copy(provider, consumer)
			})
			running.Go(func() {
				defer hangUp()
				if _, err := io.CopyN(consumer, provider, bytes); err == nil {
					<-opened.Done()
					_, _ = io.Copy(consumer, provider)
				}
			})
		}
	})
	return &stallingProxy{to, listener, open}
}

func (v *stallingProxy) urls() []string { return []string{"ldap://" + v.listener.Addr().String()} }
