#!/bin/sh
printf "t,u,v\n0,%s,%s\n2,1,3\n" "$1" "$2"
