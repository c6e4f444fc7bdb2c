package csn

import (
	"regexp"
	"strings"

	"github.com/repnode/repnode/directory"
)

// olderForms turn what slapd accepts into the present form: the CSNs of OpenLDAP 2.1, those
// of 2.2 and 2.3, a comma for the decimal point, and a leap second.
var olderForms = []struct {
	form    *regexp.Regexp
	present string
}{
	{regexp.MustCompile(`^(\d{10}):(\d\d):(\d\d)Z#0x(\w{4})#(\w)#(\w{4})$`), "$1$2$3.000000Z#00$4#00$5#00$6"},
	{regexp.MustCompile(`^(\d{14})Z#(\w{6})#(\w\w)#`), "$1.000000Z#$2#0$3#"},
	{regexp.MustCompile(`^(\d{14}),`), "$1."},
	{regexp.MustCompile(`^(\d{12})60\.\d{6}`), "${1}59.999999"},
}

// Parse reads a CSN in any form that slapd keeps from its older versions. It sends those as they are stored.
func Parse(text string) (directory.CSN, error) {
	c, err := directory.ParseCSN(text)
	if err == nil || !strings.Contains(text, "#") {
		return c, err
	}
	for _, older := range olderForms {
		text = older.form.ReplaceAllString(text, older.present)
	}
	if c, still := directory.ParseCSN(text); still == nil {
		return c, nil
	}
	return c, err
}
