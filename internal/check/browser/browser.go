// Package browser starts a real Chromium for tests, which can reach nothing but loopback.
package browser

import (
	"context"
	"os"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// Tab returns one of a new browser, which ends with the test. Call it before any node starts: a browser that starts starves them into an election.
func Tab(t *testing.T) context.Context {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(slapdtest.Program(t, "chromium", "chromium")),
		chromedp.WSURLReadTimeout(grouptest.Patience), chromedp.WindowSize(1150, 1000), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*grouptest.Patience)
	t.Cleanup(cancel)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	Do(ctx, t, chromedp.Navigate("about:blank"))
	return ctx
}

// Do runs an action, which must succeed.
func Do[T any](tab context.Context, t *testing.T, action chromedp.Action[T]) T {
	t.Helper()
	result, err := chromedp.Run(tab, action)
	grouptest.Must(t, err)
	return result
}
