// Compiles HLSL files with FXC or DXC, with wgpu's flags, and prints the time of each.
// Usage: hlsl.exe fxc|dxc FILE...     The compiler's DLLs must lie beside it.
#define COBJMACROS
#include <d3dcompiler.h>
#include <stdio.h>
#include <time.h>
#include <windows.h>

// MinGW has no dxcapi.h, so DXC's methods are called by their places in its tables.
#define CALL(object, place, ...) ((HRESULT(*)())(*(void ***)(object))[place])(object, __VA_ARGS__)
static const GUID COMPILER = {0x73e22d93, 0xe6ce, 0x47f3, {0xb5, 0xbf, 0xf0, 0x66, 0x4f, 0x39, 0xc1, 0xb0}};
static const GUID COMPILER3 = {0x228b4687, 0x5a6a, 0x4730, {0x90, 0x0c, 0x97, 0x02, 0xb2, 0x20, 0x3f, 0x54}};
static const GUID RESULT = {0x58346cda, 0xdde7, 0x4497, {0x94, 0x61, 0x6f, 0x87, 0xaf, 0x5e, 0x06, 0x59}};

static void *find(const char *library, const char *name) {
    char path[MAX_PATH];
    GetModuleFileNameA(NULL, path, MAX_PATH - 32);
    strcpy(strrchr(path, '\\') + 1, library);
    void *found = GetProcAddress(LoadLibraryA(path), name);
    if (!found) fprintf(stderr, "cannot load %s\n", path), exit(2);
    return found;
}

static HRESULT fxc(const char *source, size_t size, ID3DBlob **errors) {
    ID3DBlob *code;
    pD3DCompile compile = find("d3dcompiler_47.dll", "D3DCompile");
    return compile(source, size, "kernel", NULL, NULL, "main", "cs_5_1", D3DCOMPILE_ENABLE_STRICTNESS, 0, &code, errors);
}

static HRESULT dxc(const char *source, size_t size, ID3DBlob **errors) {
    struct { const char *text; size_t size; UINT encoding; } buffer = {source, size, CP_UTF8};
    const wchar_t *flags[] = {L"-E", L"main", L"-T", L"cs_6_0", L"-HV", L"2018", L"-no-warnings", L"-Ges"};
    void *compiler, *result;
    HRESULT status = ((HRESULT(*)())find("dxcompiler.dll", "DxcCreateInstance"))(&COMPILER, &COMPILER3, &compiler);
    if (SUCCEEDED(status)) status = CALL(compiler, 3, &buffer, flags, ARRAYSIZE(flags), NULL, &RESULT, &result);
    if (SUCCEEDED(status)) CALL(result, 3, &status), CALL(result, 5, errors);
    return status;
}

int main(int count, char **words) {
    static char source[1 << 22];
    int failures = 0;
    for (int at = 2; at < count; at++) {
        FILE *file = fopen(words[at], "rb");
        if (!file) return perror(words[at]), 2;
        size_t size = fread(source, 1, sizeof source, file);
        fclose(file);
        ID3DBlob *errors = NULL;
        clock_t start = clock();
        int failed = FAILED((strcmp(words[1], "fxc") ? dxc : fxc)(source, size, &errors));
        printf("%s %s: %s in %.1f s\n", words[1], words[at], failed ? "FAILED" : "ok", (clock() - start) / (double)CLOCKS_PER_SEC);
        if (failed && errors) printf("%.*s", (int)ID3D10Blob_GetBufferSize(errors), (char *)ID3D10Blob_GetBufferPointer(errors));
        fflush(stdout);
        failures += failed;
    }
    return failures > 0;
}
