#!/bin/sh
# Stands in for a test that the build's configuration leaves out:  test(NAME, skip, args: REASON)
echo "$1"
exit 77
