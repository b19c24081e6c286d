; nsis.py compiles this, and defines BUNDLE, ICON, VERSION, INSTALLER and COMPRESSOR.
; Sessions and settings are in the users' own folders, which nothing here touches.

Unicode true
ManifestDPIAware true
RequestExecutionLevel admin
SetCompressor /SOLID ${COMPRESSOR}

!include LogicLib.nsh
!include MUI2.nsh
!include x64.nsh

!define KEY "Software\Microsoft\Windows\CurrentVersion\Uninstall\ThetaLock"
!define MENU "$SMPROGRAMS\ThetaLock"
!define REFUSED 2 ; the exit status

Name "ThetaLock ${VERSION}"
OutFile "${INSTALLER}"

!define MUI_ICON "${ICON}"
!define MUI_UNICON "${ICON}"
!define MUI_WELCOMEPAGE_TEXT "This installs ThetaLock for all users, in place of any earlier \
version. Sessions and settings are kept.$\n$\nThetaLock is research software, not a medical device."
!insertmacro MUI_PAGE_WELCOME
!insertmacro MUI_PAGE_INSTFILES
!insertmacro MUI_PAGE_FINISH
!define MUI_UNCONFIRMPAGE_TEXT_TOP "This removes the program. Sessions and settings are kept."
!insertmacro MUI_UNPAGE_CONFIRM
!insertmacro MUI_UNPAGE_INSTFILES
!insertmacro MUI_LANGUAGE English

!macro Refuse TEXT
    MessageBox MB_OK|MB_ICONSTOP "${TEXT}" /SD IDOK
    SetErrorLevel ${REFUSED}
    Quit
!macroend

; Windows lets nobody write to a program that runs, whichever user started it.
!macro RefuseIfRunning PROGRAM
    ${If} ${FileExists} "$INSTDIR\${PROGRAM}"
        ClearErrors
        FileOpen $0 "$INSTDIR\${PROGRAM}" a
        ${If} ${Errors}
            !insertmacro Refuse "ThetaLock is running. End its session and close it, then try again."
        ${EndIf}
        FileClose $0
    ${EndIf}
!macroend

; By name, since a lab may have put files of its own beside the program.
!macro RemoveProgram
    !insertmacro RefuseIfRunning thetalock.exe
    !insertmacro RefuseIfRunning thetalockw.exe
    ${If} ${FileExists} "$INSTDIR\_internal\thetalock_resources\*.*"
        RMDir /r "$INSTDIR\_internal"
    ${EndIf}
    Delete "$INSTDIR\thetalock.exe"
    Delete "$INSTDIR\thetalockw.exe"
!macroend

Function .onInit
    ${IfNot} ${RunningX64}
        !insertmacro Refuse "ThetaLock needs 64-bit Windows."
    ${EndIf}
    SetRegView 64
    ${If} $INSTDIR == "" ; not given with /D=
        ReadRegStr $INSTDIR HKLM "${KEY}" InstallLocation
    ${EndIf}
    ${If} $INSTDIR == ""
        StrCpy $INSTDIR "$PROGRAMFILES64\ThetaLock"
    ${EndIf}
FunctionEnd

Section
    SetShellVarContext all
    !insertmacro RemoveProgram ; libraries left by an earlier version would be loaded
    SetOutPath "$INSTDIR"
    File /r "${BUNDLE}\*"
    WriteUninstaller "$INSTDIR\uninstall.exe"

    CreateDirectory "${MENU}"
    StrCpy $OUTDIR "%USERPROFILE%" ; where the shortcuts start
    CreateShortcut "${MENU}\ThetaLock.lnk" "$INSTDIR\thetalockw.exe"
    CreateShortcut "${MENU}\ThetaLock command line.lnk" "$SYSDIR\cmd.exe" \
        '/k set "PATH=$INSTDIR;%PATH%"'

    WriteRegStr HKLM "${KEY}" DisplayName ThetaLock
    WriteRegStr HKLM "${KEY}" DisplayVersion "${VERSION}"
    WriteRegStr HKLM "${KEY}" DisplayIcon "$INSTDIR\thetalockw.exe"
    WriteRegStr HKLM "${KEY}" InstallLocation "$INSTDIR"
    WriteRegStr HKLM "${KEY}" UninstallString '"$INSTDIR\uninstall.exe"'
    WriteRegStr HKLM "${KEY}" QuietUninstallString '"$INSTDIR\uninstall.exe" /S'
    WriteRegDWORD HKLM "${KEY}" NoModify 1
    WriteRegDWORD HKLM "${KEY}" NoRepair 1
SectionEnd

Section Uninstall
    SetShellVarContext all
    SetRegView 64
    !insertmacro RemoveProgram
    Delete "$INSTDIR\uninstall.exe"
    RMDir "$INSTDIR"
    Delete "${MENU}\ThetaLock.lnk"
    Delete "${MENU}\ThetaLock command line.lnk"
    RMDir "${MENU}"
    DeleteRegKey HKLM "${KEY}"
SectionEnd
