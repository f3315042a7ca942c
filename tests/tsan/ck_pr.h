/*
 * Concurrency Kit as ThreadSanitizer can see it. A build with that sanitizer finds this folder first.
 *
 * The library orders memory with assembly and fences, and the sanitizer knows neither. Here its loads acquire
 * and its stores release, just as they do on x86, and the compiler's built-ins do the rest.
 */
#pragma once
#pragma GCC system_header

#define CK_USE_CC_BUILTINS 1
#include_next <ck_pr.h>

#undef CK_PR_LOAD_SAFE
#undef CK_PR_STORE_SAFE
#undef ck_pr_load_ptr
#define CK_PR_LOAD_SAFE(source, type) __atomic_load_n(source, __ATOMIC_ACQUIRE)
#define CK_PR_STORE_SAFE(target, value, type) __atomic_store_n(target, value, __ATOMIC_RELEASE)
#define ck_pr_load_ptr(source) __atomic_load_n(source, __ATOMIC_ACQUIRE)
#define ck_pr_fas_uint(target, value) __atomic_exchange_n(target, value, __ATOMIC_ACQ_REL)
