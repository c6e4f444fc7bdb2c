package grouptest

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/restore"
)

// Restore makes dir a cluster of one from a backup file, as "repnode restore" and "repnode recover" do.
func Restore(t testing.TB, path, dir string) {
	t.Helper()
	backup, err := os.ReadFile(path)
	Must(t, err)
	f, err := folder.Open(nil, dir)
	Must(t, err)
	_, err = node.Restore(f, service.Machines, node.Source{Fetch: func(s restore.Staging) (restore.Point, error) {
		return restore.Unpack(bytes.NewReader(backup), s, nil)
	}})
	Must(t, err)
	_, err = node.Recover(f, service.Machines, service.NoteLoss, func(node.Recovery) (node.Verdict, error) { return node.Supersede, nil })
	Must(t, errors.Join(err, f.Close()))
}
