package application

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// lostLine is a rolled-back command: its VLSN, term, level, request ID and data.
const lostLine = "index %d term %d level %d request %x data %q\n"

// sinceMatchpoint is more than the terms and changes of membership that a rollback can remove before its first command.
// A repeated attempt at any of its commands may stand right after the matchpoint.
const sinceMatchpoint = 1000

// Describe writes a command as one line.
func (*Machine) Describe(w io.Writer, record vlsn.Record) error {
	c, is, err := Decode(record, stream.GroupID{})
	if is {
		_, err = fmt.Fprintf(w, lostLine, record.VLSN, record.Term, c.Level, c.ID, c.Data)
	}
	return err
}

// Loss is the commands of one rollback.
type Loss struct {
	Commands []Command
	// Certain is false if the group may hold some of them.
	Certain bool
}

func parseLoss(text string, group stream.GroupID) (loss Loss, _ error) {
	loss.Certain = strings.HasPrefix(text, folder.CertainHeading)
	number := 0
	for line := range strings.Lines(text) {
		if number++; strings.HasPrefix(line, "#") || strings.TrimSpace(line) == "" {
			continue
		}
		c := Command{Token: host.Token{Group: group}}
		var id []byte
		if _, err := fmt.Sscanf(line, lostLine, &c.Token.VLSN, &c.Token.Term, &c.Level, &id, &c.Data); err != nil || len(id) != len(c.ID) {
			return Loss{}, fmt.Errorf("line %d is not a command", number)
		}
		if c.ID, c.Since = receipts.ID(id), max(c.Token.VLSN, sinceMatchpoint+1)-sinceMatchpoint; len(loss.Commands) > 0 {
			c.Since = loss.Commands[0].Since
		}
		loss.Commands = append(loss.Commands, c)
	}
	return loss, nil
}

// HandOverLosses gives each saved loss to take, oldest first, and then deletes its file. After an error
// it tries again later. It returns when the node stops.
func HandOverLosses(n *node.Node, take func(Loss) error) {
	const lookEvery, retryAfter = 500 * time.Millisecond, 5 * time.Second
	for pause := lookEvery; ; {
		select {
		case <-time.After(pause):
		case <-n.Done():
			return
		}
		paths, err := n.Folder().Losses()
		for i := 0; i < len(paths) && err == nil; i++ {
			if err = handOver(n, paths[i], take); err != nil {
				err = fmt.Errorf("%s: %w", paths[i], err)
			}
		}
		if pause = lookEvery; err != nil && n.Err() == nil {
			pause = retryAfter
			n.Logger().Warn("rolled-back commands were not taken, and will be offered again", "error", err)
		}
	}
}

func handOver(n *node.Node, path string, take func(Loss) error) error {
	fs := n.Folder().FS
	var text strings.Builder
	if err := withFile(fs, path, func(file io.ReaderAt, size int64) error {
		_, err := io.Copy(&text, io.NewSectionReader(file, 0, size))
		return err
	}); err != nil {
		return err
	}
	loss, err := parseLoss(text.String(), n.Group())
	if err == nil {
		err = take(loss)
	}
	if err != nil {
		return err
	}
	return fs.Remove(path)
}
