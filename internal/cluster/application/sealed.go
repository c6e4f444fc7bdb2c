package application

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// A sealed file is its first line, a body, and the CRC-32C of both.
const (
	sealLine = "repnode application file, format 1\n"
	sealSize = 4
	ioBuffer = 256 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func damaged(path, how string) error { return fmt.Errorf("%w: %s %s", pebbledb.ErrDamaged, path, how) }

// writeSealed replaces a file, whole or not at all.
func writeSealed(fs vfs.FS, path string, fill func(io.Writer) error) error {
	err := pebbledb.WriteFile(fs, path, func(file io.Writer) error {
		sum := crc32.New(castagnoli)
		w := bufio.NewWriterSize(io.MultiWriter(file, sum), ioBuffer)
		_, _ = w.WriteString(sealLine) // Flush tells of a failure.
		if err := cmp.Or(fill(w), w.Flush()); err != nil {
			return err
		}
		_, err := file.Write(sum.Sum(nil))
		return err
	})
	return cmp.Or(pebbledb.Fault(fs), err)
}

func withFile(fs vfs.FS, path string, use func(file io.ReaderAt, size int64) error) error {
	file, err := fs.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return use(file, info.Size())
}

// verifySealed reads a whole file, and returns its size.
func verifySealed(fs vfs.FS, path string) (size int64, err error) {
	err = withFile(fs, path, func(file io.ReaderAt, length int64) error {
		if size = length; size < int64(len(sealLine))+sealSize {
			return damaged(path, "is cut short")
		}
		r, sum, line, seal := io.NewSectionReader(file, 0, size), crc32.New(castagnoli), make([]byte, len(sealLine)), make([]byte, sealSize)
		if _, err := io.CopyBuffer(sum, io.LimitReader(r, size-sealSize), make([]byte, min(size, ioBuffer))); err != nil {
			return err
		}
		_, noSeal := io.ReadFull(r, seal)
		_, noLine := r.ReadAt(line, 0)
		switch {
		case noSeal != nil || noLine != nil:
			return cmp.Or(noSeal, noLine)
		case !bytes.Equal(seal, sum.Sum(nil)):
			return damaged(path, "fails its checksum")
		case string(line) != sealLine:
			return fmt.Errorf("%s starts with %q, a newer format than this repnode reads; upgrade it", path, line)
		}
		return nil
	})
	return size, err
}

// readSealed hands over the body of a file that has been verified.
func readSealed(fs vfs.FS, path string, read func(body *bufio.Reader) error) error {
	return withFile(fs, path, func(file io.ReaderAt, size int64) error {
		body := io.NewSectionReader(file, int64(len(sealLine)), size-int64(len(sealLine))-sealSize)
		return read(bufio.NewReaderSize(body, int(min(size, ioBuffer))))
	})
}

// readSmall verifies a file, and returns its whole body.
func readSmall(fs vfs.FS, path string) (body []byte, err error) {
	if _, err = verifySealed(fs, path); err == nil {
		err = readSealed(fs, path, func(r *bufio.Reader) (err error) {
			body, err = io.ReadAll(r)
			return err
		})
	}
	return body, err
}

func writeSmall(fs vfs.FS, path string, body []byte) error {
	return writeSealed(fs, path, func(w io.Writer) error {
		_, err := w.Write(body)
		return err
	})
}
