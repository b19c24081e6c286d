; nsis.py compiles this, and defines BUNDLE, ICON, VERSION, INSTALLER, COMPRESSOR and TARGET.
; Sessions and settings are in the users' own folders, which nothing here touches.

Target ${TARGET}
ManifestDPIAware true
RequestExecutionLevel admin
SetCompressor /SOLID ${COMPRESSOR}

!include LogicLib.nsh
!include MUI2.nsh
!include x64.nsh

!define KEY "Software\Microsoft\Windows\CurrentVersion\Uninstall\ThetaLock"
!define MENU "$SMPROGRAMS\ThetaLock"
!define REFUSED 2 ; the exit status
!define NO_FIREWALL_RULE 3 ; likewise
!define FIREWALL '"$SYSDIR\netsh.exe" advfirewall firewall'

Var Unheard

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

; Amplifiers send UDP unasked, and Windows takes their own cable for a public network.
!macro OpenFirewall PROGRAM
    nsExec::Exec '${FIREWALL} delete rule name="ThetaLock (${PROGRAM})"' ; an earlier version's
    Pop $0
    nsExec::ExecToLog '${FIREWALL} add rule name="ThetaLock (${PROGRAM})" \
        program="$INSTDIR\${PROGRAM}" dir=in action=allow protocol=udp remoteip=localsubnet \
        profile=any'
    Pop $0
    ${If} $0 != 0
        StrCpy $Unheard 1
    ${EndIf}
!macroend

; Every rule of the program goes, so also one that blocks it, left by a dismissed prompt.
!macro CloseFirewall PROGRAM
    nsExec::Exec '${FIREWALL} delete rule name=all program="$INSTDIR\${PROGRAM}"'
    Pop $0 ; it fails if there is none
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

    !insertmacro OpenFirewall thetalock.exe
    !insertmacro OpenFirewall thetalockw.exe
    ${If} $Unheard == 1
        MessageBox MB_OK|MB_ICONEXCLAMATION "ThetaLock is installed, but Windows refused its \
            firewall rules. If your amplifier sends UDP, ask your administrator to let it in for \
            thetalock.exe and thetalockw.exe." /SD IDOK
        SetErrorLevel ${NO_FIREWALL_RULE}
    ${EndIf}
SectionEnd

Section Uninstall
    SetShellVarContext all
    SetRegView 64
    !insertmacro RemoveProgram
    !insertmacro CloseFirewall thetalock.exe
    !insertmacro CloseFirewall thetalockw.exe
    Delete "$INSTDIR\uninstall.exe"
    RMDir "$INSTDIR"
    Delete "${MENU}\ThetaLock.lnk"
    Delete "${MENU}\ThetaLock command line.lnk"
    RMDir "${MENU}"
    DeleteRegKey HKLM "${KEY}"
SectionEnd
