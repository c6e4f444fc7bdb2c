package wire

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
)

// Read returns the content of the next message. It fails with ErrMalformed, with
// directory.ErrLimitExceeded for more than limit bytes, or with the reader's error.
// It takes memory as the bytes arrive, not as the header promises them.
func Read(r *bufio.Reader, limit int) (string, error) {
	length, err := readHeader(r)
	if err != nil {
		return "", err
	}
	if length > limit {
		return "", &directory.Error{Code: directory.ErrLimitExceeded, Message: fmt.Sprintf("the message has %d bytes, and the limit is %d", length, limit)}
	}
	var content strings.Builder
	for content.Len() < length {
		part, err := r.Peek(min(length-content.Len(), r.Size()))
		if err != nil {
			return "", err
		}
		content.Grow(len(part))
		content.Write(part)
		if _, err := r.Discard(len(part)); err != nil {
			return "", err
		}
	}
	return content.String(), nil
}

func readHeader(r *bufio.Reader) (int, error) {
	for need := 2; ; {
		start, err := r.Peek(need)
		if err != nil {
			return 0, err
		}
		size, length := header(start)
		if size == 0 || Tag(start[0]) != TagSequence {
			return 0, ErrMalformed
		}
		if size == need {
			_, err := r.Discard(size)
			return length, err
		}
		need = size
	}
}
