package web_test

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/browser"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of the status page")

const markup = `<img src=x onerror=alert(1)><b>`

// rudeProvider returns the URL of a server that refuses every bind, with markup in its message.
func rudeProvider(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	t.Cleanup(func() { must(t, listener.Close()) })
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if request, err := ber.ReadPacket(conn); err == nil {
				refusal, reply := ber.Encode(ber.ClassApplication, ber.TypeConstructed, ldap.ApplicationBindResponse, nil, ""), ber.NewSequence("")
				refusal.AppendChild(ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagEnumerated, ldap.LDAPResultInvalidCredentials, ""))
				for _, text := range []string{"", "says " + markup} {
					refusal.AppendChild(ber.NewString(ber.ClassUniversal, ber.TypePrimitive, ber.TagOctetString, text, ""))
				}
				reply.AppendChild(request.Children[0])
				reply.AppendChild(refusal)
				_, _ = conn.Write(reply.Bytes()) // the link tries again
			}
			_ = conn.Close()
		}
	})
	return "ldap://" + listener.Addr().String()
}

func TestThePageFollowsTheGroupAndKeepsTextAsText(t *testing.T) {
	effort.Long(t)
	tab := browser.Tab(t)
	g := grouptest.Start(t, 2, withHTTP, func(c *env.Config) { c.KeepLog, c.ElectionTimeout = 64<<10, 4*time.Second })
	odd := g.Add()
	odd.Config.Name = markup
	odd.Start()
	n := g.Nodes[0]
	n.Write(grouptest.SuffixEntry())
	g.AwaitWell()
	browser.Do(tab, t, chromedp.Navigate("http://"+n.HTTPAddress()))
	for i := range 300 {
		n.Write(grouptest.Device(fmt.Sprint("private", i), directory.Attr("description", strings.Repeat("x", 200))))
	}

	// The page is never loaded again: each of these must arrive by itself.
	await := func(picture string, words ...string) {
		t.Helper()
		var text string
		for _, word := range words {
			grouptest.Eventually(t, "the page to say "+word, func() bool {
				text = browser.Do(tab, t, chromedp.Evaluate[string]("document.body.innerText"))
				return strings.Contains(text, word)
			})
		}
		injected := browser.Do(tab, t, chromedp.Evaluate[int](`document.querySelectorAll("img, b").length + performance.getEntriesByType("resource").filter(r => !r.name.startsWith(origin)).length`))
		if injected > 0 || strings.Contains(text, "private") {
			t.Fatalf("%d foreign elements or requests, on a page that says:\n%s", injected, text)
		}
		if *screenshots != "" {
			must(t, os.WriteFile(filepath.Join(*screenshots, picture+".png"), browser.Do(tab, t, chromedp.FullScreenshot(100)), 0o600))
		}
	}
	await("healthy", fmt.Sprint(n.Own().AppliedVLSN), "All is well", "Master n1", markup)
	must(t, n.AddLink(t.Context(), env.Link{Name: "east", URLs: []string{rudeProvider(t)}, Base: "ou=east," + grouptest.Suffix, BindDN: "cn=reader", Password: "private"}))
	await("linked", "link east does not work", "says "+markup, "undetermined")
	awaitAnswer(t, n, "/readyz", http.StatusServiceUnavailable, "ou=east,dc=example,dc=com is undetermined")
	awaitAnswer(t, n, "/metrics", http.StatusOK, `repnode_link_failing{link="east"} 1`)
	odd.Stop()
	g.Nodes[1].Stop()
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	for i := range 40 {
		// It may have stepped down by now, which only shortens a bar.
		_, _ = n.Apply(ctx, []directory.Change{grouptest.Device(fmt.Sprint("private stranded", i))}, env.WithAck(env.AckNone))
	}
	await("broken", "No master", "repnode recover", markup+" is unreachable")
	n.Stop()
	await("gone", "no longer answers")
}
