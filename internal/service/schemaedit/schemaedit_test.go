package schemaedit

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func read(t *testing.T, name, text string) []schema.Definition {
	t.Helper()
	defs, err := new(schema.FileReader).Read(strings.NewReader(text), name)
	if err != nil {
		t.Fatal(err)
	}
	return defs
}

func TestPlan(t *testing.T) {
	const (
		nick    = "attributetype ( 1.2.3 NAME ( 'nick' 'handle' ) SUP name "
		integer = "attributetype ( 2.5.4.13 NAME 'description' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 "
	)
	current, err := schema.Standard().Extend(read(t, "first", nick+")\nobjectclass ( 1.2.4 NAME 'nicked' AUXILIARY MAY nick )")...)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]struct {
		replaced, overruled int
		err                 error
	}{
		nick + "DESC 'the same' )":                                    {},
		nick + "SINGLE-VALUE )":                                       {replaced: 1},
		"objectclass ( 1.2.4 NAME 'nicked' AUXILIARY MAY (nick$sn) )": {},
		"attributetype ( 1.2.3 NAME 'nick' SUP name )":                {err: directory.ErrUnwilling},
		"attributetype ( 1.2.3 NAME 'other' SUP name )":               {err: directory.ErrConstraint},
		integer + ")":                         {err: directory.ErrConstraint},
		integer + "X-ORIGIN 'user defined' )": {err: directory.ErrConstraint},
		integer + "X-ORIGIN 'RFC 4519' )":     {overruled: 1},
	} {
		e, err := Plan(current, "read users attrs=handle", read(t, "next", text), nil)
		if !errors.Is(err, want.err) || err == nil && (e.Replaced != want.replaced || len(e.Overruled) != want.overruled) {
			t.Errorf("%s: replaced %d, overruled %v, error %v", text, e.Replaced, e.Overruled, err)
		}
	}
}

func TestEverySchemaFileOf389DSLoads(t *testing.T) {
	paths, _ := filepath.Glob("/usr/share/dirsrv/schema/*.ldif") // the pattern is valid
	if len(paths) == 0 {
		slapdtest.Missing(t, "the schema of 389-ds", "389-ds-base")
	}
	s := schema.Standard()
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		e, err := Plan(s, "", read(t, path, string(text)), nil)
		if err != nil {
			t.Fatal(err)
		}
		s = e.Schema
		for _, why := range e.Overruled {
			t.Log(why)
		}
	}
}
