// Keeps a program or a plugin from meeting a library that lays out its structures differently.
//
// UNILOG_TOOLCHAIN names the standard library's layout. It goes into the names of the library's entry points,
// so a mismatch is a link error that says which build of libunilog is needed, and a plugin reports it to the
// daemon.
#pragma once

#include <version>

#if defined(_LIBCPP_VERSION)
#define UNILOG_TOOLCHAIN "libcxx"
#elif defined(_GLIBCXX_DEBUG) && !_GLIBCXX_USE_CXX11_ABI
#define UNILOG_TOOLCHAIN "GLIBCXX_DEBUG_and_old_string_ABI"
#elif defined(_GLIBCXX_DEBUG)
#define UNILOG_TOOLCHAIN "GLIBCXX_DEBUG"
#elif !_GLIBCXX_USE_CXX11_ABI
#define UNILOG_TOOLCHAIN "old_string_ABI"
#else
#define UNILOG_TOOLCHAIN "libstdcxx"
#define UNILOG_USUAL_TOOLCHAIN
#endif

// A release that adds a field to Options or Settings raises this number, and keeps the earlier entry points.
#ifdef UNILOG_USUAL_TOOLCHAIN
#define UNILOG_LAYOUT [[gnu::abi_tag("v3")]]
#else
#define UNILOG_LAYOUT [[gnu::abi_tag("v3_needs_libunilog_built_with_" UNILOG_TOOLCHAIN)]]
#endif
